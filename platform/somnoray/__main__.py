from somnoray.cli.app import main

main()
