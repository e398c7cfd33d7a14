# Builds sof's C library with Cargo. A project needs only these lines:
#
#   add_subdirectory(path/to/sof/sof-c sof)
#   target_link_libraries(firmware PRIVATE sof::sof)
#
# docs/c.md explains the settings.
cmake_minimum_required(VERSION 3.21)
if(NOT CMAKE_C_COMPILER_LOADED)
  project(sof C)
endif()

set(SOF_RUST_TARGET "" CACHE STRING "Rust's name for the processor; empty to follow the C compiler")
set(SOF_CARGO_COMMAND "" CACHE STRING "The command, as a list, that stands for `cargo build`")
set(SOF_CARGO_DIR "${CMAKE_CURRENT_BINARY_DIR}/cargo" CACHE PATH "Where Cargo builds")
option(SOF_COMPLETE "Give devices and motes the complete agent, in place of the lean one" OFF)
option(SOF_ETHERNET "Let the complete agent match and rewrite VLAN, MPLS, PBB and IP" OFF)
option(SOF_ANY_FORMAT "Let motes carry other packets than SDWSN's" OFF)

if(NOT SOF_CARGO_COMMAND)
  find_program(SOF_CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin")
  if(NOT SOF_CARGO)
    message(FATAL_ERROR "sof needs Rust's cargo: put it on PATH, or set SOF_CARGO_COMMAND")
  endif()
  set(SOF_CARGO_COMMAND "${SOF_CARGO}" build)
endif()
if(NOT SOF_RUST_TARGET)
  include("${CMAKE_CURRENT_LIST_DIR}/rust_target.cmake")
  sof_find_rust_target(SOF_RUST_TARGET)
endif()
message(STATUS "sof: building for ${SOF_RUST_TARGET}")

# Rust reads each capacity from its environment, and the header from a macro of the same name.
set(environment "")
set(macros "")
foreach(name SOF_FLOWS SOF_GROUPS SOF_TABLE_BYTES SOF_NEIGHBOURS SOF_PORTS SOF_FRAME)
  if("${${name}}" STREQUAL "")
    list(PREPEND environment --unset=${name})
  elseif("${${name}}" MATCHES "^(0|[1-9][0-9]*)$")
    list(APPEND environment ${name}=${${name}})
    list(APPEND macros ${name}=${${name}})
  else()
    message(FATAL_ERROR "${name} must be a decimal number, and is `${${name}}`")
  endif()
endforeach()
set(features "")
foreach(name SOF_COMPLETE SOF_ETHERNET SOF_ANY_FORMAT)
  if(${name})
    string(TOLOWER ${name} feature)
    string(REPLACE "sof_" "--features=" feature ${feature})
    string(REPLACE "_" "-" feature ${feature})
    list(APPEND features ${feature})
    list(APPEND macros ${name}=1)
  endif()
endforeach()

# These name Make's job server, which Make has closed for a custom command.
list(PREPEND environment --unset=MAKEFLAGS --unset=MFLAGS)

# Cargo knows best what is out of date, so it runs at every build. The copy keeps this build's
# library apart from others' that share SOF_CARGO_DIR, and spares a link if nothing has changed.
set(library "${CMAKE_CURRENT_BINARY_DIR}/libsof.a")
get_filename_component(cargo_dir "${SOF_CARGO_DIR}" ABSOLUTE BASE_DIR "${CMAKE_BINARY_DIR}")
add_custom_target(sof_cargo ALL
  COMMAND "${CMAKE_COMMAND}" -E env ${environment} ${SOF_CARGO_COMMAND}
    --release --locked --target ${SOF_RUST_TARGET} --target-dir "${cargo_dir}" ${features}
  COMMAND "${CMAKE_COMMAND}" -E copy_if_different
    "${cargo_dir}/${SOF_RUST_TARGET}/release/libsof.a" "${library}"
  BYPRODUCTS "${library}"
  WORKING_DIRECTORY "${CMAKE_CURRENT_LIST_DIR}"
  VERBATIM
)

add_library(sof::sof STATIC IMPORTED GLOBAL)
add_dependencies(sof::sof sof_cargo)
set_target_properties(sof::sof PROPERTIES IMPORTED_LOCATION "${library}")
target_include_directories(sof::sof INTERFACE "${CMAKE_CURRENT_LIST_DIR}/include")
target_compile_definitions(sof::sof INTERFACE ${macros})
# The library is one object file, so only the linker can leave out what a program does not call.
# Rust's objects say that they need no executable stack, and GNU ld warns if others are silent.
if(APPLE)
  target_link_options(sof::sof INTERFACE LINKER:-dead_strip)
else()
  target_link_options(sof::sof INTERFACE LINKER:--gc-sections LINKER:-z,noexecstack)
endif()
