"""The folder inside other builds. The SDKs' own commands are stood in for by plain CMake."""

import re

import pytest

from benchmarks.harness.c_client import ROOT, SOURCE, run

ESP_IDF = """
set(ESP_PLATFORM 1)
set(COMPONENT_LIB digitwire)
function(idf_component_register)
    cmake_parse_arguments(given "" "" "SRCS;INCLUDE_DIRS" ${ARGN})
    add_library(digitwire ${given_SRCS})
    target_include_directories(digitwire PUBLIC ${given_INCLUDE_DIRS})
endfunction()
"""
ZEPHYR = """
set(CONFIG_DIGITWIRE y)
function(zephyr_include_directories folder)
    get_filename_component(folder ${folder} ABSOLUTE)
    target_include_directories(interface INTERFACE ${folder})
endfunction()
add_library(interface INTERFACE)
function(zephyr_library_named name)
    add_library(${name})
    target_link_libraries(${name} PUBLIC interface)
endfunction()
function(zephyr_library_sources)
    target_sources(digitwire PRIVATE ${ARGN})
endfunction()
function(zephyr_library_compile_definitions_ifdef)
endfunction()
"""
PLATFORM = """
void show(const char *), send_binary(const void *, unsigned long), disconnect(void);
unsigned is_connected(void), now_ms(void);
"""


@pytest.mark.parametrize("sdk", ["", ESP_IDF, ZEPHYR], ids=["cmake", "esp-idf", "zephyr"])
def test_an_application_links_it(sdk, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.16)\nproject(app C)\n{sdk}\n"
        f'add_subdirectory("{SOURCE}" digitwire)\n'
        f'add_executable(app "{SOURCE}/tests/encode.c")\ntarget_link_libraries(app digitwire)\n'
    )
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    run("cmake", "--build", tmp_path / "build")
    assert len(run(tmp_path / "build" / "app", 8000, 2, 160, 0, input=b"\x01" * 400)) == 11


def test_the_manuals_example_compiles():
    page = (ROOT / "docs" / "microcontrollers.md").read_text(encoding="utf-8")
    source = PLATFORM + re.search(r"```c\n(.*?)```", page, re.S)[1]
    flags = "-std=c99", "-Wall", "-Wextra", "-Werror", "-fsyntax-only", f"-I{SOURCE}/include"
    run("gcc", *flags, "-xc", "-", input=source.encode())
