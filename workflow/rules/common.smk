import shlex
import sys

from hlt.cli.plan import ROOT, code_hash

# Through `shell`, because `script` fails where the environment's path has a space. And as a
# global, because a parameter would rerun everything when the interpreter is named differently.
RUN = f"{shlex.quote(sys.executable)} -P {shlex.quote(str(ROOT / 'workflow' / 'scripts'))}"
ARGUMENTS = "--log {log:q} --settings {params.settings:q} --input {input:q}"


def command(script, arguments=ARGUMENTS):
    return f"{{RUN}}/{script}.py {arguments}"


def figure(name, folder="results/{name}"):
    return multiext(f"{folder}/figures/{name}", ".png", ".pdf", ".csv")
