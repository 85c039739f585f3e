"""What `tear` asks of a flow: how it is set up, how it runs, and what must hold after a cut and after a retry."""

from meterseal._bench.world import World


class Violation(Exception):
    pass


def require(condition: bool, what: str) -> None:
    if not condition:
        raise Violation(what)


class Flow:
    def __init__(self, world: World) -> None:
        self.world = world
        self.set_up()

    def set_up(self) -> None:
        pass

    def run(self) -> None:
        raise NotImplementedError

    def after_cut(self) -> None:
        pass

    def retry(self) -> None:
        self.run()

    def at_end(self) -> None:
        raise NotImplementedError
