"""The cases' time. Like the switch's, it runs slower than the wall's by the time scale."""

import time

from ptf import testutils


def time_scale():
    return testutils.test_param_get("time_scale")


def on_the_wall(seconds):
    return seconds * time_scale()


def now():
    return time.monotonic() / time_scale()


def sleep(seconds):
    time.sleep(on_the_wall(seconds))
