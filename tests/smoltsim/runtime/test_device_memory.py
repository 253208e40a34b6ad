"""Processes that share a GPU divide its memory, and what a user has set is left alone."""

import os

import pytest

from smoltsim import InputError
from smoltsim.ocean.run.batched import count_lanes
from smoltsim.runtime.device_memory import DeviceRoom, ProcessDevices, shared_room, take_gpu_memory_as_needed

PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


def process(machine, cards=None, has_own_share=False):
    return ProcessDevices(machine, cards and frozenset(cards), DeviceRoom(1, 12e9, 60e9), has_own_share)


@pytest.mark.parametrize(
    ("processes", "device_gb", "host_gb"),
    [
        ([process("a"), process("b")], 12, 60),
        ([process("a"), process("a"), process("a"), process("b")], 4, 20),
        ([process("a", "0"), process("a", "1")], 12, 30),
        ([process("a", "0"), process("a", "1"), process("a")], 4, 20),
        ([process("a", has_own_share=True)] * 2, 12, 30),
    ],
)
def test_the_room_is_that_of_the_most_crowded_process(processes, device_gb, host_gb):
    assert shared_room(processes) == DeviceRoom(len(processes), device_gb * 1e9, host_gb * 1e9)


def test_batches_fit_in_a_share_of_the_card():
    crowded = shared_room([process("a")] * 3)
    assert count_lanes("gpu", process("a").room, 1e9, 24) == 8
    assert count_lanes("gpu", crowded, 1e9, 24) == 2
    with pytest.raises(InputError, match="4 GB of memory for each process"):
        count_lanes("gpu", crowded, 3e9, 24)


@pytest.mark.parametrize(
    "users", [{}, {PREALLOCATE: "true"}, {"XLA_CLIENT_MEM_FRACTION": ".4"}, {"XLA_PYTHON_CLIENT_MEM_FRACTION": ".4"}]
)
def test_memory_is_taken_as_needed_unless_the_user_has_said_otherwise(users, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(users))
    take_gpu_memory_as_needed()
    assert os.environ == (users or {PREALLOCATE: "false"})
