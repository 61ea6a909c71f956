from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from betacore.model.threads import one_blas_thread


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_blas_is_held_and_released_from_any_thread():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        assert other.submit(one_blas_thread(blas_threads)).result() == {1}
        assert blas_threads() == {2}
        other.submit(one_blas_thread.__enter__).result()
        one_blas_thread.__exit__()
        assert blas_threads() == {2}
