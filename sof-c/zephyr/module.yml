# The module `sof` is Sound Open Firmware, so this one and its options are SOF_C.
name: sof-c
build:
  cmake: zephyr
  kconfig: zephyr/Kconfig
