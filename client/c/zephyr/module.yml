name: digitwire
build:
  cmake: .
  kconfig: zephyr/Kconfig
