import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from regem_cvx.threads import serial_scipy


def threads(owner):
    return [
        pool["num_threads"] for pool in threadpool_info() if f"{owner}.libs" in pool["filepath"]
    ]


@pytest.mark.skipif(not threads("scipy"), reason="scipy has no BLAS of its own here")
def test_only_scipy_is_held_to_one_thread_and_only_inside_the_block():
    with threadpool_limits(2):
        with serial_scipy():
            with serial_scipy():
                pass
            assert (threads("scipy"), threads("numpy")) == ([1], [2])
        with pytest.raises(KeyError), serial_scipy():
            raise KeyError
        assert threads("scipy") == [2]
