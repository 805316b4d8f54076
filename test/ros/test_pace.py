"""What a node leaves out when it is behind, on a clock of the test's."""

import pytest

from rins_ros.ros.pace import Pace

MS, START_NS = 1_000_000, 1_800_000_000 * 10**9


class Clocked:
    def __init__(self, has_own_clock=False, lead_ns=0):
        self.now_ns, self.lead_ns = START_NS, lead_ns
        self.pace = Pace(has_own_clock, lambda: self.now_ns)
        self.batch(1)

    def batch(self, count, delay_ns=0):
        """This many samples have gathered, 10 ms apart."""
        sent_ns = [self.now_ns + 10 * MS * (i + 1) for i in range(count)]
        self.now_ns = sent_ns[-1] + MS
        stamps_ns = [at_ns + self.lead_ns - delay_ns for at_ns in sent_ns]
        self.is_hurried = self.pace.is_behind(sent_ns[0], sent_ns[-1], stamps_ns[-1])
        return [self.pace.judge(*pair, pair[1] == sent_ns[-1]) for pair in zip(stamps_ns, sent_ns, strict=True)]


def test_a_little_jitter_costs_no_output():
    clocked = Clocked()
    assert set(clocked.batch(5)) == {(True, False, True)} and not clocked.is_hurried and not clocked.pace.fault()


@pytest.mark.parametrize("count", [12, 500])
def test_a_backlog_is_hurried_through_and_only_its_newest_pose_goes_out(count):
    clocked = Clocked()
    *older, newest = clocked.batch(count)
    assert clocked.is_hurried and newest == (True, False, True) and not any(t.is_wanted for t in older)
    fault = clocked.pace.fault()
    assert fault.code == "estimate.late" and f"{count / 100:.1f} s" in fault.message and not fault.blocks_trust
    for _ in range(210):
        clocked.batch(1)
    assert not clocked.is_hurried and not clocked.pace.fault()


@pytest.mark.parametrize(
    ("has_own_clock", "took_ms", "is_late"), [(False, 3000, True), (False, 60, False), (True, 3000, False)]
)
def test_a_live_node_that_was_stopped_says_so_even_with_no_backlog(has_own_clock, took_ms, is_late):
    pace = Clocked(has_own_clock).pace
    pace.note_turn(took_ms * MS)
    assert bool(pace.fault()) == is_late


def test_samples_that_stay_late_are_shown_but_never_trusted():
    clocked = Clocked()
    verdicts = [clocked.batch(1, 500 * MS)[0] for _ in range(150)]
    assert all(t.is_stale and not t.is_fresh for t in verdicts) and clocked.pace.fault().blocks_trust
    assert not verdicts[50].is_wanted and verdicts[-1].is_wanted


@pytest.mark.parametrize("options", [{"has_own_clock": True}, {"lead_ns": -START_NS}, {"lead_ns": -30_000 * MS}])
def test_a_bag_loses_nothing_but_no_pose_that_waited_goes_to_an_autopilot(options):
    clocked = Clocked(**options)
    verdicts = clocked.batch(500)
    assert all(t.is_wanted and not t.is_stale for t in verdicts) and not clocked.is_hurried
    assert sum(t.is_fresh for t in verdicts) == 15 and not clocked.pace.fault()
