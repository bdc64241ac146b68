"""The table of a board's states, by the properties that it must have."""

import pytest

from risd.surfaces._link_state import TRANSITIONS, BoardState, LinkEvent, LinkState

FAULTS = [event for event in LinkEvent if all(event in row for row in TRANSITIONS.values())]


def after(*events):
    link = LinkState()
    for event in events:
        link.follow(event, event.name)
    return link


def test_each_fault_has_a_state_of_its_own_whatever_came_before():
    states = [{row[fault] for row in TRANSITIONS.values()} for fault in FAULTS]
    faulty = set(BoardState) - {BoardState.CONNECTING, BoardState.READY}
    assert sorted(state for (state,) in states) == sorted(faulty)


@pytest.mark.parametrize("fault", FAULTS)
def test_every_fault_has_a_way_back_and_is_news_once_until_then(fault):
    cure = LinkEvent.OPENED, LinkEvent.GREETED, LinkEvent.SERVED
    link = after(fault, LinkEvent.OPENED, fault, *cure, fault, *cure)
    assert (link.ready, link.reason) == (True, "")
    assert [event.fault for event in link.events] == [True, False, True, False]


@pytest.mark.parametrize("fault", [LinkEvent.UNANSWERED, LinkEvent.FAILED, LinkEvent.MISMATCHED])
def test_a_greeting_does_not_cure_a_fault_of_the_board(fault):
    link = after(fault, LinkEvent.OPENED, LinkEvent.REBOOTED, LinkEvent.GREETED)
    assert (link.ready, link.reason) == (False, fault.name)
