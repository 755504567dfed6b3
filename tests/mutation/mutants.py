"""Small changes to one function at a time, made in memory."""

import ast
import copy
import importlib
import inspect
import re
from collections import Counter
from dataclasses import dataclass
from types import CodeType

from harness import ROOT

_MOVED = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
_ANALOGUE = re.compile(
    r"_([aktsvw]|at)\b|kelvin|volts|\b(_?now|time|band|match|disagreement|fraction|ratio|witness)\b"
)
_FUNCTIONS = ast.FunctionDef, ast.AsyncFunctionDef
_TEXT_LENGTH = 60


@dataclass(eq=False)
class Function:
    """A module's function or a class's method, with all that is nested in it."""

    path: str
    name: str
    tree: ast.AST

    def __post_init__(self):
        found = importlib.import_module(self.path.removesuffix(".py").replace("/", "."))
        for part in self.name.split("."):
            found = vars(found)[part]
        self.live = inspect.unwrap(getattr(found, "fget", found))
        self.original = self.live.__code__

    def install(self, tree):
        """Swap the code in place, so that every reference to the function sees the change."""
        *owner, name = self.name.split(".")
        if "__class__" in self.original.co_freevars:  # even if its `super()` has gone
            tree.body.append(ast.Expr(ast.Name("__class__", ast.Load())))
        module = ast.parse(f"class {owner[0]}: pass" if owner else "pass")
        (module.body[0] if owner else module).body = [tree]
        code = compile(ast.fix_missing_locations(module), self.original.co_filename, "exec")
        for part in (*owner, name):
            code = next(c for c in code.co_consts if isinstance(c, CodeType) and c.co_name == part)
        self.live.__code__ = code

    def restore(self):
        self.live.__code__ = self.original


@dataclass(eq=False)
class Mutant:
    """`node` becomes `replacement`. A test can notice only if `witness` is reached.

    Where `when` is not None, the witness must also have that truth value.
    """

    function: Function
    change: str
    node: ast.AST
    replacement: ast.AST
    witness: ast.AST
    when: bool | None = None

    @property
    def place(self):
        return f"{self.function.path}:{self.function.name}"

    @property
    def key(self):
        return f"{self.place}: {self.change}"

    def install(self):
        tree = self.function.tree
        self.function.install(copy.deepcopy(tree, {id(self.node): self.replacement}))


def functions_in(path):
    for node in ast.parse((ROOT / path).read_text()).body:
        members = node.body if isinstance(node, ast.ClassDef) else [node]
        for member in members:
            if isinstance(member, _FUNCTIONS):
                name = member.name if member is node else f"{node.name}.{member.name}"
                yield Function(path, name, member)


def mutants_of(function, *, exact):
    """Unless `exact`, no boundary is moved between two analogue quantities."""
    seen = Counter()
    for change, *how in _changes(function.tree, exact):
        seen[change] += 1
        yield Mutant(function, change + f" #{seen[change]}" * (seen[change] > 1), *how)


def named_mutant(function, name, old, new):
    source = ast.unparse(function.tree)
    if source.count(old) != 1:
        raise SystemExit(f"{function.path}: {function.name} must have `{old}` once, for '{name}'")
    changed = ast.parse(source.replace(old, new)).body[0]
    return Mutant(function, name, function.tree, changed, function.tree.body[0])


def watch(function, mutants, reached):
    """Have the unchanged function add to `reached` each mutant that could have shown itself."""

    def note(numbers, value=None):
        for mutant in map(mutants.__getitem__, numbers):
            if mutant.when is None or mutant.when == bool(value):
                reached.add(mutant)
        return value

    copies, probe = {}, f"_note_{id(function)}"
    tree = copy.deepcopy(function.tree, copies)

    class Probes(ast.NodeTransformer):
        def visit(self, node):
            self.generic_visit(node)
            numbers = tuple(n for n, m in enumerate(mutants) if copies[id(m.witness)] is node)
            if not numbers:
                return node
            call = ast.Call(ast.Name(probe, ast.Load()), [ast.Constant(numbers)], [])
            if isinstance(node, ast.stmt):
                return [ast.Expr(call), node]
            call.args.append(node)
            return call

    function.live.__globals__[probe] = note
    function.install(Probes().visit(tree))


def _changes(tree, exact):
    nodes = [node for statement in tree.body for node in _walk(statement)]
    bound = {argument.arg for argument in ast.walk(tree) if isinstance(argument, ast.arg)}
    for node in nodes:
        # Dropping each operand asks more than negating the whole, or swapping `and` with `or`.
        if isinstance(node, ast.BoolOp):
            yield from _drops(node)
        for test in _conditions(node):
            if not isinstance(test, ast.BoolOp | ast.Constant):
                yield f"negate {_text(test)}", test, ast.UnaryOp(ast.Not(), test), test
                if not isinstance(node, ast.While):
                    yield f"assume {_text(test)}", test, ast.Constant(True), test, False
        if isinstance(node, ast.Call):
            yield from _magnitudes(node)
        if isinstance(node, ast.Compare) and (exact or not _ANALOGUE.search(ast.unparse(node))):
            yield from _boundaries(node)
        if isinstance(node, ast.stmt):
            yield from _flips(node)
            if _may_go(node, tree, bound):
                yield f"delete {_text(node)}", node, ast.Pass(), node
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            bound.add(node.id)


def _walk(node):
    """In the order of the source, past messages and assertions."""
    logs = isinstance(node, ast.Expr) and ast.unparse(node).startswith("_log.")
    if not (logs or isinstance(node, ast.JoinedStr | ast.Assert)):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from _walk(child)


def _conditions(node):
    if isinstance(node, ast.If | ast.While | ast.IfExp):
        return [node.test]
    return node.ifs if isinstance(node, ast.comprehension) else []


def _drops(node):
    for operand in node.values:
        if isinstance(operand, ast.NamedExpr):
            continue
        rest = [other for other in node.values if other is not operand]
        without = ast.BoolOp(node.op, rest) if len(rest) > 1 else rest[0]
        # An operand counts when it cuts the others short. The last may also be the value.
        is_value = operand is node.values[-1] and not isinstance(operand, ast.Compare | ast.UnaryOp)
        when = None if is_value else isinstance(node.op, ast.Or)
        yield f"drop {_text(operand)}", node, without, operand, when


def _boundaries(node):
    for index, operator in enumerate(node.ops):
        if type(operator) in _MOVED:
            moved = copy.deepcopy(node)
            moved.ops[index] = _MOVED[type(operator)]()
            yield f"move to {_text(moved)}", node, moved, node


def _magnitudes(node):
    match node:
        case ast.Call(ast.Name("abs"), [signed]):
            yield f"keep the sign in {_text(node)}", node, signed, node
        case ast.Call(ast.Name("min" | "max" as name)):
            other = ast.Name("min" if name == "max" else "max", ast.Load())
            yield f"reverse {_text(node)}", node, ast.Call(other, node.args, node.keywords), node


def _flips(statement):
    if hasattr(statement, "body"):
        return
    for node in _walk(statement):
        if isinstance(node, ast.Constant) and isinstance(node.value, bool):
            change = f"flip {node.value} in {_text(statement)}"
            yield change, node, ast.Constant(not node.value), node


def _may_go(statement, function, bound):
    """Not where the only outcome would be a missing name or a missing result."""
    match statement:
        case ast.Expr(value):
            return isinstance(value, ast.Call | ast.Await)
        case ast.Assign(targets):
            names = [t for target in targets for t in getattr(target, "elts", [target])]
            known = all(name.id in bound for name in names if isinstance(name, ast.Name))
            return known and function.name != "__init__"
        case ast.Return():
            return statement is not function.body[-1]
    return isinstance(statement, ast.AugAssign | ast.Raise | ast.Break | ast.Continue)


def _text(node):
    text = ast.unparse(node).replace("self.", "")
    return text if len(text) <= _TEXT_LENGTH else f"{text[:_TEXT_LENGTH]}..."
