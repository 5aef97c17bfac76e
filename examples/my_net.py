"""A small CNN on each epoch, then a GRU over the epochs. It imports nothing of Somnoray."""

from torch import Tensor, nn


class Net(nn.Module):
    def __init__(self, channels: int, classes: int, width: int = 32) -> None:
        super().__init__()
        self.encoder = nn.Sequential(
            nn.Conv1d(channels, width, kernel_size=50, stride=6),
            nn.BatchNorm1d(width),
            nn.ReLU(),
            nn.MaxPool1d(8),
            nn.Conv1d(width, width, kernel_size=7),
            nn.BatchNorm1d(width),
            nn.ReLU(),
            nn.AdaptiveAvgPool1d(1),
            nn.Flatten(),
        )
        self.context = nn.GRU(width, width, batch_first=True, bidirectional=True)
        self.classifier = nn.Linear(2 * width, classes)

    def forward(self, x: Tensor) -> Tensor:  # (batch, epochs, channels, samples)
        features = self.encoder(x.flatten(0, 1)).unflatten(0, x.shape[:2])
        return self.classifier(self.context(features)[0])  # (batch, epochs, classes)
