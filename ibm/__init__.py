"""The fish: release, growth, movement, predation, the step, the hindcast and its summaries."""
