# The programs that tests/firmware drives.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
foreach(program encode drive_session)
    add_executable(${program} ${program}.c)
    target_link_libraries(${program} digitwire)
endforeach()

if(DIGITWIRE_SANITIZE AND CMAKE_C_COMPILER_ID MATCHES Clang AND NOT DIGITWIRE_FIXED_POINT)
    target_compile_options(digitwire PRIVATE -fsanitize=fuzzer-no-link)
    add_executable(fuzz_responses fuzz_responses.c)
    target_link_libraries(fuzz_responses digitwire)
    target_link_options(fuzz_responses PRIVATE -fsanitize=fuzzer)
endif()
