"""Stands in for an Ipopt executable: it reads options as 3.14.17 does, and lets pounce solve."""

import re
import subprocess
import sys
from pathlib import Path

KNOWN = """
    tol acceptable_tol acceptable_iter max_iter bound_relax_factor mu_strategy mu_min mu_init
    nlp_scaling_method bound_push bound_frac bound_mult_init_method constr_mult_init_max
    linear_solver mumps_pivot_order mumps_permuting_scaling mumps_mem_percent min_refinement_steps
    output_file print_user_options tiny_step_tol tiny_step_y_tol
""".split()  # noqa: SIM905
FOR_POUNCE = r"(acceptable_)?tol|max_iter|bound_(relax_factor|push|frac)|mu_.*|nlp_scaling_method"


def stop(message, kind="OPTION_INVALID", last="ampl_ipopt.cpp: Error in second Initialize!!!!"):
    print(f'Exception of type: {kind} in file "x.cpp" at line 1:\n Exception message: {message}')
    sys.exit(last)


def main():
    if sys.argv[1] == "-v":
        print("Ipopt 3.14.17 (Linux x86_64), ASL(20190605)")
        return
    lines = Path("ipopt.opt").read_text().splitlines()
    options = {name: text.strip('"') for name, text in (line.split(" ", 1) for line in lines)}
    for name in options.keys() - KNOWN:
        stop(f'Read Option: "{name}". It is not a valid option. Check the list of options.')
    if not options["max_iter"].isdigit():
        stop('Option "max_iter": Integer value expected, but non-integer option value found.')
    if float(options["tol"]) <= 0:
        sys.exit(f'Setting: "{options["tol"]}" is not a valid setting for Option: tol.')
    if options.get("linear_solver", "ma27") != "mumps":
        missing = "libhsl.so: cannot open shared object file: No such file or directory"
        stop(missing, "DYNAMIC_LIBRARY_FAILURE", "EXIT: Library loading failure.")
    kept = [f"{name}={text}" for name, text in options.items() if re.fullmatch(FOR_POUNCE, name)]
    pounce = [Path(sys.executable).with_name("pounce"), *sys.argv[1:], "--no-options-file", *kept]
    log = subprocess.run(pounce, capture_output=True, text=True, check=False).stdout
    if "print_user_options" in options:
        log = "".join(f"{name} = {text}\n" for name, text in options.items()) + log
    print(log)
    if "output_file" in options:
        Path(options["output_file"]).write_text(log)
    if "tiny_step_tol" in options:
        middle = re.search(r"(?s)\nOptions\n.*\nobjno", Path("model.sol").read_text())[0]
        Path("model.sol").write_text(
            f"Ipopt: Search Direction becomes Too Small.\n{middle} 0 500\n"
        )
    elif options["max_iter"] == "1":
        solution = Path("model.sol").read_text()
        Path("model.sol").write_text(f"Ipopt: Maximum Number of Iterations Exceeded.\n{solution}")


if __name__ == "__main__":
    main()
