from weircast.commands import main

main()
