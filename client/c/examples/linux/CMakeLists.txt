find_package(PkgConfig)
if(PkgConfig_FOUND)
    pkg_check_modules(libraries IMPORTED_TARGET libwebsockets sndfile soxr)
endif()
if(NOT libraries_FOUND)
    message(FATAL_ERROR "digitwire-recognize needs these Debian packages, or their like:\n"
        "  pkg-config libwebsockets-dev libsndfile1-dev libsoxr-dev\n"
        "For the library alone, set -DDIGITWIRE_EXAMPLE=OFF.")
endif()
find_package(Threads REQUIRED)

set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_executable(digitwire-recognize audio.c lengths.c link.c main.c options.c report.c stereo.c)
target_compile_definitions(digitwire-recognize PRIVATE _DEFAULT_SOURCE)
target_link_libraries(digitwire-recognize digitwire PkgConfig::libraries Threads::Threads)
install(TARGETS digitwire-recognize)
