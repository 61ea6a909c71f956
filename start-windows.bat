@echo off
rem Double-click to start Betacore on Windows. pushd, unlike cd, also works on a network share.
pushd "%~dp0"
set "FOUND_PYTHON="
for %%P in ("py -3" "python") do if not defined FOUND_PYTHON (
  %%~P -c "import sys; sys.exit(sys.version_info < (3, 11))" >nul 2>nul && set "FOUND_PYTHON=%%~P"
)
if not defined FOUND_PYTHON (
  echo Betacore needs Python 3.11 or newer. Install it from python.org, then double-click this file again.
  pause
  exit /b 1
)
%FOUND_PYTHON% scripts\start.py %*
rem A crash gives a negative status, which "if errorlevel 1" would miss.
if not "%errorlevel%"=="0" pause
