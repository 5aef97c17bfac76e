"""Where each file of a run lives."""

from dataclasses import dataclass

from somnoray.locations import Location


@dataclass(frozen=True)
class FoldFolder:
    root: Location

    @property
    def checkpoints(self) -> Location:
        return self.root / "checkpoints"

    @property
    def bundle(self) -> Location:
        return self.root / "bundle"

    @property
    def history(self) -> Location:
        return self.root / "history.json"

    @property
    def predictions(self) -> Location:
        """Written last, so it marks the fold as finished."""
        return self.root / "predictions.parquet"


@dataclass(frozen=True)
class RunFolder:
    root: Location

    @property
    def record(self) -> Location:
        return self.root / "run.json"

    @property
    def spec(self) -> Location:
        return self.root / "spec.yaml"

    @property
    def splits(self) -> Location:
        return self.root / "splits.json"

    @property
    def metrics(self) -> Location:
        return self.root / "metrics.json"

    @property
    def report(self) -> Location:
        return self.root / "report.html"

    def fold(self, number: int) -> FoldFolder:
        return FoldFolder(self.root / "folds" / str(number))
