from cell.console._entry import main

main()
