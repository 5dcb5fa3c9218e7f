"""A stand-in for OpenPBS's qsub, qstat, qselect and qdel, after their manuals and source. It runs jobs at once.

The first argument names the program. $PBS_STAND_IN is its folder, with one below it for each job and task. It keeps
no history if that has a file named `forgetful`. A job waits while it has a file named `held`; -a holds it so many s.
"""

import contextlib
import getopt
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

HOME = Path(os.environ["PBS_STAND_IN"])


def read(*names):
    path = HOME.joinpath(*names)
    return path.read_text() if path.exists() else ""


def write(text, *names):
    temporary = HOME / f".{os.getpid()}"
    temporary.write_text(str(text))
    temporary.replace(HOME.joinpath(*names))


def numbers():
    return [path.name for path in HOME.glob("[0-9]*")]


def refuse(message, status):
    print(f"{sys.argv[1]}: {message}", file=sys.stderr)
    sys.exit(status)


def serve(number, index, script, delay):
    """One task, from the queue to its end."""
    time.sleep(delay)
    while read(number, "held") and not read(number, f"{index}.deleted"):
        time.sleep(0.02)
    status = 271
    if not read(number, f"{index}.deleted"):
        variables = os.environ | {"OMP_NUM_THREADS": "99"} | ({"PBS_ARRAY_INDEX": index} if index else {})
        with subprocess.Popen(["/bin/sh", "-c", script], cwd="/", env=variables, start_new_session=True) as task:
            write("R", number, f"{index}.state")
            while task.poll() is None and not read(number, f"{index}.deleted"):
                time.sleep(0.02)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(task.pid, signal.SIGTERM)
        status = task.returncode if task.returncode >= 0 else 256 - task.returncode
    write(status, number, f"{index}.status")


def qsub(arguments):
    try:
        options = dict(getopt.getopt(arguments, "a:hj:J:l:N:o:q:r:S:V")[0])
    except getopt.GetoptError as error:
        refuse(error, 2)
    if options.get("-q", "workq") != "workq":
        refuse("Unknown queue", 170)
    indices = [""]
    if "-J" in options:
        first, last = map(int, options["-J"].partition("%")[0].split("-"))
        if first >= last:
            refuse("illegal -J value", 2)
        indices = [str(index) for index in range(first, last + 1)]
    number = str(len(numbers()) + 1)
    (HOME / number).mkdir()
    write(",".join(indices), number, "indices")
    write("y" if "-h" in options else "", number, "held")
    write(options["-N"], number, "name")
    script = sys.stdin.read()
    print(job_id(number), flush=True)
    for index in indices:
        if not os.fork():
            os.setsid()
            for stream in range(3):
                os.dup2(os.open(os.devnull, os.O_RDWR), stream)
            serve(number, index, script, float(options.get("-a", 0)))
            os._exit(0)


def tasks(number):
    return read(number, "indices").split(",")


def job_id(number, index=""):
    return f"{number}.server" if tasks(number) == [""] else f"{number}[{index}].server"


def has_finished(number):
    return all(read(number, f"{index}.status") for index in tasks(number))


def number_of(job):
    return job.replace("[", ".").split(".")[0]


def qstat(arguments):
    options, (job,) = getopt.getopt(arguments, "ftx")
    number, history = number_of(job), ("-x", "") in options
    if read("forgetful") and history:
        refuse("PBS is not configured to maintain job history", 0)
    if has_finished(number) and read("forgetful"):
        refuse(f"Unknown Job Id {job}", 153)
    if has_finished(number) and not history:
        refuse(f"{job} Job has finished, use -x or -H to obtain historical job information", 35)
    waiting = "H" if read(number, "held") else "Q"
    is_array = tasks(number) != [""]
    if is_array:
        print(f"Job Id: {job}\n    job_state = {'F' if has_finished(number) else waiting}\n    array = True\n")
    for index in tasks(number):
        status = read(number, f"{index}.status")
        state = read(number, f"{index}.state") or ("Q" if is_array else waiting)
        if status:
            state = "X" if is_array else "F"
        print(f"Job Id: {job_id(number, index)}\n    Job_Name = {read(number, 'name')}\n    job_state = {state}")
        print("    Variable_List = PBS_O_HOME=/home/forecast,\n\tNOTE=    job_state = F")
        print(f"    Exit_status = {status}\n" if status else "")


def qselect(arguments):
    for number in numbers():
        if ["-N", read(number, "name")] == arguments and not has_finished(number):
            print(job_id(number))


def qdel(arguments):
    (job,) = arguments
    number = number_of(job)
    if has_finished(number):
        refuse(f"Job has finished {job}", 35)
    for index in tasks(number):
        if job in (job_id(number), job_id(number, index)):
            write("y", number, f"{index}.deleted")


if __name__ == "__main__":
    {"qsub": qsub, "qstat": qstat, "qselect": qselect, "qdel": qdel}[sys.argv[1]](sys.argv[2:])
