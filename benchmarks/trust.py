"""On rough problems with known answers: the true error, beside the tolerance and the estimate."""

from statistics import median

from tests.rough_ground import CASES, judged


def main() -> None:
    print(f"{'':30} tolerance  true error    estimate  estimate/true")
    ratios, shares = [], []
    for name, make in CASES.items():
        result, error = judged(make())
        tolerance, estimate = (result["summary"][key] for key in ("tolerance", "error_estimate"))
        ratios.append(estimate / error)
        shares.append(max(error, estimate) / tolerance)
        print(f"{name:30}{tolerance:10.0e}{error:12.1e}{estimate:12.1e}{ratios[-1]:15.1f}")
    print(
        f"\nOf {len(ratios)}, {sum(share <= 1 for share in shares)} have both in tolerance, "
        f"and {sum(1 <= ratio <= 10 for ratio in ratios)} an estimate of 1 to 10 times the error. "
        f"The least ratio is {min(ratios):.2f}, and the median {median(ratios):.1f}."
    )


if __name__ == "__main__":
    main()
