# Debian's gcc-arm-none-eabi and picolibc. Set DIGITWIRE_CORE to m4f or m0plus.
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
set(CMAKE_TRY_COMPILE_PLATFORM_VARIABLES DIGITWIRE_CORE)

if(DIGITWIRE_CORE STREQUAL "m4f")
    set(core_flags "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16")
elseif(DIGITWIRE_CORE STREQUAL "m0plus")
    set(core_flags "-mcpu=cortex-m0plus")
    set(DIGITWIRE_FIXED_POINT ON CACHE BOOL "")
else()
    message(FATAL_ERROR "Set DIGITWIRE_CORE to m4f or m0plus")
endif()
# ISO mode would otherwise forbid the FPU's fused multiply-add.
set(CMAKE_C_FLAGS_INIT
    "${core_flags} -mthumb --specs=picolibc.specs -ffp-contract=fast -ffunction-sections -fdata-sections")
