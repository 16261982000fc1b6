"""The limit on BLAS's threads, which any thread may set and lift."""

from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from soundtex.threads import one_blas_thread


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def within_the_limit():
    with one_blas_thread():
        return blas_threads()


def test_each_thread_in_turn_gets_the_limit():
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        assert other.submit(within_the_limit).result() == {1}
        assert within_the_limit() == {1}
        assert other.submit(within_the_limit).result() == {1}
        assert blas_threads() == {2}


def test_the_limit_is_lifted_by_the_last_thread_to_finish():
    with threadpool_limits(2), ThreadPoolExecutor(1) as other:
        theirs = one_blas_thread()
        with one_blas_thread():
            other.submit(theirs.__enter__).result()
        assert blas_threads() == {1}
        other.submit(theirs.__exit__, None, None, None).result()
        assert blas_threads() == {2}
