"""Train one small network with `hot.WassersteinLoss` and with mean squared error, and plot both.

The network learns to draw a spot, but is told its place only roughly. Mean squared error learns the average
of where the spot might be, which is a haze. W2² learns their barycenter, which is a spot.

    python examples/train_with_loss.py [figure.png]
"""

import sys

import matplotlib.pyplot as plt
import torch

import hot

SIZE, BATCH, STEPS = 16, 16, 300
WIDTH, NOISE = 1.0, 2.0
TESTS = torch.tensor([[5.0, 5.0], [5.0, 10.0], [8.0, 7.0], [10.0, 10.0]])


def spots(centres: torch.Tensor) -> torch.Tensor:
    lines = (-((torch.arange(SIZE) - centres[..., None]) ** 2) / (2 * WIDTH**2)).softmax(-1)
    return lines[:, 0, :, None] * lines[:, 1, None, :]


def train(loss: torch.nn.Module) -> torch.Tensor:
    """What the network draws for `TESTS` once it has been trained with `loss`."""
    torch.manual_seed(0)
    layers = torch.nn.Sequential(torch.nn.Linear(2, 64), torch.nn.Tanh(), torch.nn.Linear(64, 6 * 6))

    def draw(places: torch.Tensor) -> torch.Tensor:
        coarse = layers(places / 4 - 2).reshape(-1, 1, 6, 6)
        logits = torch.nn.functional.interpolate(coarse, SIZE, mode="bicubic")
        return logits.flatten(1).softmax(-1).reshape(-1, SIZE, SIZE)

    optimiser = torch.optim.Adam(layers.parameters(), lr=0.02, eps=1e-12)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
    for _ in range(STEPS):
        places = 4 + 7 * torch.rand(BATCH, 2)
        optimiser.zero_grad()
        loss(draw(places), spots(places + NOISE * torch.randn(BATCH, 2))).backward()
        optimiser.step()
        schedule.step()
    return draw(TESTS).detach()


def main(path: str = "train_with_loss.png") -> None:
    rows = {"truth": spots(TESTS), "MSE": train(torch.nn.MSELoss()), "W2²": train(hot.WassersteinLoss())}
    figure, panels = plt.subplots(len(rows), len(TESTS), figsize=(6, 4.6), layout="constrained")
    for row, (name, images) in zip(panels, rows.items(), strict=True):
        print(f"{name:6} mean W2² to the truth: {hot.paired(images, rows['truth']).mean():.2f}")
        row[0].set_ylabel(name)
        for panel, image in zip(row, images, strict=True):
            panel.imshow(image, cmap="magma", vmin=0, vmax=float(rows["truth"].max()))
            panel.set(xticks=[], yticks=[])
    figure.savefig(path)


if __name__ == "__main__":
    main(*sys.argv[1:])
