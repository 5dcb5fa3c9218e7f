from svdenvar.cli import main

main()
