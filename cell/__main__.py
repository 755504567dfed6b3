from cell.cli._entry import main

main()
