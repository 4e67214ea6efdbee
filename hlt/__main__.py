from hlt.cli.main import main

main()
