# The thermometer, for Linux or, with `--toolchain arm-none-eabi.cmake`, for a Cortex-M.
cmake_minimum_required(VERSION 3.21)
project(thermometer C)

set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)
add_compile_options(-g -Os -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
add_link_options(LINKER:--fatal-warnings)

add_subdirectory(../../sof-c sof)
add_executable(thermometer thermometer.c)
target_link_libraries(thermometer PRIVATE sof::sof)

if(CMAKE_CROSSCOMPILING)
  target_sources(thermometer PRIVATE mps2.c)
  target_link_options(thermometer PRIVATE -nostartfiles --specs=nano.specs "-T${CMAKE_CURRENT_SOURCE_DIR}/mps2.ld")
else()
  target_sources(thermometer PRIVATE linux.c)
  target_compile_options(thermometer PRIVATE -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_link_options(thermometer PRIVATE -fsanitize=address,undefined)
  add_executable(lossy lossy.c)
endif()
