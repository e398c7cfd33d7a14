# Finds the Rust target that suits the C compiler.

# Sets the variable `result` to whether the preprocessor's `condition` holds with the project's flags.
function(sof_test_compiler result condition)
  set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
  set(source "${CMAKE_CURRENT_BINARY_DIR}/condition.c")
  file(WRITE "${source}" "#if !(${condition})\n#error\n#endif\nextern int sof_unused;\n")
  # A test gets CMAKE_C_FLAGS by itself, but not what `add_compile_options` has added. Only the
  # machine options of those matter, and others may be generator expressions.
  get_directory_property(options COMPILE_OPTIONS)
  list(FILTER options INCLUDE REGEX "^-m[^>]*$")
  try_compile(SOF_CONDITION "${CMAKE_CURRENT_BINARY_DIR}/condition" "${source}"
    COMPILE_DEFINITIONS ${options})
  set(${result} ${SOF_CONDITION} PARENT_SCOPE)
  unset(SOF_CONDITION CACHE)
endfunction()

# Sets the variable `result` to the target, or stops with an error that asks for it.
function(sof_find_rust_target result)
  if(NOT CMAKE_CROSSCOMPILING AND NOT CMAKE_C_COMPILER MATCHES "-(eabi|elf)-")
    get_filename_component(folder "${SOF_CARGO}" DIRECTORY)
    find_program(SOF_RUSTC rustc HINTS "${folder}" REQUIRED)
    execute_process(COMMAND "${SOF_RUSTC}" --print host-tuple OUTPUT_VARIABLE host
      OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
    set(${result} ${host} PARENT_SCOPE)
    return()
  endif()

  # The hard-float targets differ in their calling convention, so each comes before its other one.
  set(targets
    thumbv6m-none-eabi "__ARM_ARCH_6M__"
    thumbv7m-none-eabi "__ARM_ARCH_7M__"
    thumbv7em-none-eabihf "__ARM_ARCH_7EM__ && __ARM_PCS_VFP"
    thumbv7em-none-eabi "__ARM_ARCH_7EM__"
    thumbv8m.base-none-eabi "__ARM_ARCH_8M_BASE__"
    thumbv8m.main-none-eabihf "__ARM_ARCH_8M_MAIN__ && __ARM_PCS_VFP"
    thumbv8m.main-none-eabi "__ARM_ARCH_8M_MAIN__"
  )
  while(targets)
    list(POP_FRONT targets target condition)
    sof_test_compiler(is_match "${condition}")
    if(is_match)
      set(${result} ${target} PARENT_SCOPE)
      return()
    endif()
  endwhile()
  message(FATAL_ERROR "The C flags name no Cortex-M, so set SOF_RUST_TARGET to one of the "
    "targets that `rustc --print target-list` gives")
endfunction()
