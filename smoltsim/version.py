"""The version of the package, and that of the format of the files that it writes."""

VERSION = "0.1.0"
FORMAT_VERSION = 1
