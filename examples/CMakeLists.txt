# Builds the example against an installed rbdsp:
#
#     make -C csrc install PREFIX=/opt/rbdsp
#     cmake -S examples -B example-build -DCMAKE_PREFIX_PATH=/opt/rbdsp
#     cmake --build example-build
cmake_minimum_required(VERSION 3.18)
project(receiver C)

find_package(rbdsp REQUIRED)
find_package(Threads REQUIRED)
find_path(FFTW_INCLUDE_DIR fftw3.h REQUIRED)
find_library(FFTW_LIBRARY fftw3f REQUIRED)

add_executable(receiver receiver.c)
target_include_directories(receiver PRIVATE ${FFTW_INCLUDE_DIR})
target_link_libraries(receiver PRIVATE rbdsp::rbdsp ${FFTW_LIBRARY} m Threads::Threads)
