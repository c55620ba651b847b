import threading

import pytest

from backtester.models.univariate.threads import for_each


@pytest.mark.parametrize("threads", [1, 2, 8])
@pytest.mark.parametrize("count", [0, 1, 500])
def test_each_piece_is_done_once(threads, count):
    done = []
    for_each(done.append, range(count), threads)
    assert sorted(done) == list(range(count))


@pytest.mark.parametrize("in_the_caller", [True, False])
def test_two_threads_work_at_once_and_an_error_in_either_is_raised_after_both_end(in_the_caller):
    caller, both, ended = threading.current_thread(), threading.Barrier(2, timeout=30), []

    def work(piece):
        both.wait()
        if (threading.current_thread() is caller) == in_the_caller:
            raise ArithmeticError
        threading.Event().wait(0.05)
        ended.append(piece)

    with pytest.raises(ArithmeticError):
        for_each(work, range(2), 2)
    assert len(ended) == 1
