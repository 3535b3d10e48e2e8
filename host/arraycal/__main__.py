from arraycal.cli import main

main()
