"""SPID and SPI: Rani and Karthick, and Mahmoud and Hamid (2012). Equation numbers are Rani's."""

from weircast.schemes.base import Exchange, Queueing, Scheme
from weircast.schemes.spid.params import SpidParams, SpiParams
from weircast.schemes.spid.round_trips import EchoingReceiver
from weircast.schemes.spid.source import SpidSource

__all__ = ["SPI", "SPID"]

SPID, SPI = (
    Scheme(name, params, SpidSource, EchoingReceiver, None, Exchange.SUM, Queueing.PACED)
    for name, params in (("spid", SpidParams), ("spi", SpiParams))
)
