from perturb.cli import main

main()
