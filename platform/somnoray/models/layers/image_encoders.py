"""Convolutional encoders of images, from torchvision's parts."""

from collections.abc import Sequence

from torch import Tensor, nn


class ImageEncoder(nn.Module):
    """Turns integer images (epoch, channel, row, column) into features."""

    features: int

    def feature_map(self, images: Tensor) -> Tensor:
        """The output of the last convolution."""
        raise NotImplementedError

    def forward(self, images: Tensor) -> Tensor:
        return self.feature_map(images).mean(dim=(2, 3))


def resnet(
    channels: int, blocks: Sequence[int], width: int, bottleneck: bool
) -> tuple[nn.Sequential, int]:
    """A ResNet without its head, under torchvision's layer names, and its output width.

    It is built here because torchvision's class has a fixed width.
    """
    from torchvision.models.resnet import BasicBlock, Bottleneck

    block = Bottleneck if bottleneck else BasicBlock
    net = nn.Sequential()
    net.add_module("conv1", nn.Conv2d(channels, width, 7, stride=2, padding=3, bias=False))
    net.add_module("bn1", nn.BatchNorm2d(width))
    net.add_module("relu", nn.ReLU(inplace=True))
    net.add_module("maxpool", nn.MaxPool2d(3, stride=2, padding=1))
    inputs = width
    for level, count in enumerate(blocks):
        planes, stride = width * 2**level, 2 if level else 1
        outputs, shortcut = planes * block.expansion, None
        if stride > 1 or inputs != outputs:
            projection = nn.Conv2d(inputs, outputs, 1, stride, bias=False)
            shortcut = nn.Sequential(projection, nn.BatchNorm2d(outputs))
        first = block(inputs, planes, stride, shortcut)
        rest = (block(outputs, planes) for _ in range(count - 1))
        net.add_module(f"layer{level + 1}", nn.Sequential(first, *rest))
        inputs = outputs
    for layer in net.modules():
        if isinstance(layer, nn.Conv2d):
            nn.init.kaiming_normal_(layer.weight, mode="fan_out", nonlinearity="relu")
    return net, inputs


def googlenet() -> tuple[nn.Sequential, int]:
    """GoogLeNet without its head, and its output width."""
    from torchvision.models import GoogLeNet

    net = nn.Sequential()
    for name, layer in GoogLeNet(aux_logits=False, init_weights=False).named_children():
        if name not in ("avgpool", "dropout", "fc"):
            net.add_module(name, layer)
    return net, 1024
