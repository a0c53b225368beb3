set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# The memory of the smaller of the two emulated boards, QEMU's microbit.
add_executable(firmware.elf firmware.c board.c)
target_link_libraries(firmware.elf digitwire)
target_link_options(firmware.elf PRIVATE --oslib=semihost --crt0=semihost
    -DPICOLIBC_INTEGER_PRINTF_SCANF
    LINKER:--defsym=__flash=0,--defsym=__flash_size=256k,--defsym=__stack_size=3k
    LINKER:--defsym=__ram=0x20000000,--defsym=__ram_size=16k)

# The whole library with all that it takes from libc and libgcc, for its size. It cannot run.
add_executable(library.elf ${digitwire_sources})
target_include_directories(library.elf PRIVATE ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(library.elf PRIVATE $<TARGET_PROPERTY:digitwire,COMPILE_DEFINITIONS>)
target_link_options(library.elf PRIVATE -nostartfiles
    LINKER:--entry=digitwire_encode,--gc-keep-exported)
