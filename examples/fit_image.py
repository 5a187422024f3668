"""Fit an image to a target by gradient descent on W2².

A blob and a ring that do not overlap give a pixel-wise loss nothing to follow. W2² pulls one onto the other.

    python examples/fit_image.py
"""

import torch

import hot

SIZE = 24
STEPS = 120


def squared_distances(centre: tuple[float, float]) -> torch.Tensor:
    pixels = torch.arange(SIZE, dtype=torch.float64)
    return (pixels[:, None] - centre[0]) ** 2 + (pixels - centre[1]) ** 2


def main() -> None:
    ring = torch.exp(-((squared_distances((14, 14)).sqrt() - 6) ** 2))
    # The image is exp(logits), which keeps it positive. hot divides it by its total.
    logits = (-squared_distances((4, 4)) / 8).clamp(min=-8).requires_grad_()
    optimiser = torch.optim.Adam([logits], lr=0.3, betas=(0.5, 0.9))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)

    for step in range(STEPS + 1):
        loss = hot.solve_grid(logits.exp(), ring).value
        if step % 20 == 0:
            print(f"step {step:3}   W2² = {loss.item():.4f}")
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()

    image = logits.detach().exp()
    for row in (image / image.max() * 4.99).int().tolist():
        print("".join(" .:o#"[shade] * 2 for shade in row))


if __name__ == "__main__":
    main()
