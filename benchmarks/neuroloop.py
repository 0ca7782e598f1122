"""The zero-crossing detector on Thomas and Womelsdorf's synthetic set."""

from tests.support.neuroloop import Validation

if __name__ == "__main__":
    delayed, zero_shift = Validation(False).figures(), Validation(True).figures()
    print("| | Delayed signal | Zero-shift signal |\n|---|---|---|")
    for name, value in delayed.items():
        print(f"| {name} | {value:.3g} | {zero_shift[name]:.3g} |")
