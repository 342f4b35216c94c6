from afb.cli import program

program()
