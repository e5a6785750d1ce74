from tmactl.cli import main

main()
