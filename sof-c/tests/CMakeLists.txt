# The library's tests, which `run` builds and runs.
cmake_minimum_required(VERSION 3.21)
project(sof_tests C CXX)

set(CMAKE_C_STANDARD 99)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_CXX_STANDARD 11)
set(CMAKE_CXX_EXTENSIONS OFF)
add_compile_definitions(_GNU_SOURCE)
add_compile_options(-g -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wundef -Werror)
# Compilers for Arm shorten enums, and no layout in the header may depend on that.
add_compile_options(-fshort-enums)
add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
add_link_options(-fsanitize=address,undefined)

add_subdirectory(.. sof)
find_package(OpenSSL REQUIRED COMPONENTS Crypto)
add_library(hooks OBJECT hooks.c)
target_link_libraries(hooks PUBLIC sof::sof OpenSSL::Crypto)

foreach(source agent.c formats.c misuse.c network.c tcp_switch.c from_cpp.cpp)
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE hooks)
endforeach()

file(STRINGS ../include/sof.h errors REGEX "^#define SOF_ERR_")
list(TRANSFORM errors REPLACE "#define ([A-Z_]+) .*" "\\1")
list(JOIN errors , errors)
target_compile_definitions(misuse PRIVATE "ALL_ERRORS=${errors}")
