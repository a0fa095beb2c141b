"""The former name of `Workers`."""

from ._workers import Workers


class Crew(Workers):
    workers = Workers.available
