from fluxnb.cli import main

main(prog_name="fluxnb")
