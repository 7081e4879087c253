from rtnd_jax.cli.main import main

main()
