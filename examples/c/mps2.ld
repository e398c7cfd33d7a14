/* A small part of the MPS2's memory, as much as a modest microcontroller has. */
MEMORY {
  FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 252K
  RAM (rw)   : ORIGIN = 0x20000000, LENGTH = 32K
}

/* These are loaded apart from the program, so that all boards can run the same one. */
identity_page = 0x3f000;
epoch_page = 0x3f800;

ENTRY(reset)

SECTIONS {
  .text : { KEEP(*(.vectors)) *(.text .text.* .rodata .rodata.*) } > FLASH
  .data : { data_start = .; *(.data .data.*) data_end = .; } > RAM AT > FLASH
  .bss : { bss_start = .; *(.bss .bss.* COMMON) bss_end = .; } > RAM
  /* Nothing unwinds. */
  /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}

data_image = LOADADDR(.data);
stack_top = ORIGIN(RAM) + LENGTH(RAM);
