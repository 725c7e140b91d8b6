"""`python -m bench.size [RUNS] [WORD]` prints the tables of docs/standard-errors.md, or the rows with a word."""

import sys

from bench.size import MOST, all_designs, measure


def main(runs: int = 100, word: str = "") -> int:
    designs = [each for each in all_designs() if word in f"{each.request['method']} {each.name}"]
    missed = 0
    for is_sound, title in ((False, "misleading design"), (True, "sound design")):
        print(f"\n| method | {title} | rejects | warns | rejects without a warning | most common warning |")
        print("| --- " * 6 + "|")
        for design in (each for each in designs if each.is_sound == is_sound):
            rates = measure(design, runs)
            common = "".join(f"`{code}`" for code, _ in rates.codes.most_common(1))
            missed += (is_missed := rates.failures(design) > MOST)
            print(
                f"| `{(design.later or design.request)['method']}` | {design.name} | {rates.rejected:.0%} | "
                f"{rates.warned:.0%} | {rates.rejected_silently:.0%} | {common}{' **missed**' * bool(is_missed)} |",
                flush=True,
            )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 100, *sys.argv[2:]))
