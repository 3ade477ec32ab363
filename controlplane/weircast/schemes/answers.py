"""What laws answer, in exactly the types that are declared for it.

Compiled code refuses any other, and a user's law may well answer in NumPy's. So this module is
not compiled.
"""

from operator import index

from weircast.schemes.base import Actions, HopLaw, ReceiverLaw, Send, SourceLaw, Subscribe


def actions(answer: Actions) -> list[Subscribe | Send]:
    return [
        Send(index(each.source), bytes(each.body))
        if isinstance(each, Send)
        else Subscribe(index(each.layers), str(each.reason))
        for each in answer
    ]


def status(law: SourceLaw | ReceiverLaw) -> dict[str, float | str]:
    return {
        name: value if isinstance(value, str | int) else float(value)
        for name, value in law.status().items()
    }


def rates_bps(law: SourceLaw) -> list[float]:
    return list(map(float, law.rates_bps))


def extension(law: SourceLaw, layer: int, sequence: int, now: float) -> bytes:
    return bytes(law.extension(layer, sequence, now))


def backed_off(law: SourceLaw) -> bool:
    return bool(law.backed_off)


def reads_branches(law: HopLaw) -> bool:
    return bool(law.reads_branches)
