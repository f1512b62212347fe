import math

from bpmsr_ros.report.progress import Progress


def test_a_log_gets_a_line_for_each_tenth_but_only_after_the_delay(capsys):
    assert list(Progress(20, "round", delay=math.inf).track(range(20))) == list(range(20))
    assert capsys.readouterr() == ("", "")
    assert list(Progress(20, "round", delay=0).track(range(20))) == list(range(20))
    assert capsys.readouterr() == ("", "".join(f"round {n} of 20\n" for n in range(2, 21, 2)))
