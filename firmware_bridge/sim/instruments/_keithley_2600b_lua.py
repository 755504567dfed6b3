"""Runs TSP scripts in a Lua sandbox, on behalf of a simulator.

A script reaches no file, module or Python object. It sees the instrument's tables as proxies, each
use of which suspends it with a request; so a script can take time, and can be dropped at any point.
"""

import re
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

SYNTAX_ERROR, RUNTIME_ERROR = -285, -286
_MEMORY = 32 << 20
_TEXT = re.compile(r"""--\[\[.*?\]\]|--[^\n]*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'""", re.S)
_NEWER_THAN_5_0 = re.compile(r"[#%&|]|//|<<|>>|::")

_SANDBOX = """
local tables, paths, script = {}, {}, nil
local yield, pack, unpack = coroutine.yield, table.pack, table.unpack

local function join(path, key)
  key = math.type(key) and math.tointeger(key) or key
  return path .. "." .. tostring(key)
end

local function plain(value) return paths[value] and "@" .. paths[value] or value end

local proxy = {__metatable = false}
function proxy.__index(self, key)
  local path = join(paths[self], key)
  return tables[path] or (yield("get", path))
end
function proxy.__newindex(self, key, value) yield("set", join(paths[self], key), plain(value)) end
function proxy.__call(self, ...)
  local arguments = pack(...)
  for index = 1, arguments.n do arguments[index] = plain(arguments[index]) end
  return yield("call", paths[self], unpack(arguments, 1, arguments.n))
end

local globals = {
  ipairs = ipairs, pairs = pairs, next = next, type = type, error = error, unpack = unpack,
  tonumber = tonumber, tostring = tostring,
  math = {abs = math.abs, floor = math.floor, ceil = math.ceil, min = math.min, max = math.max,
          sqrt = math.sqrt, exp = math.exp, log = math.log, mod = math.fmod, pi = math.pi},
  table = {insert = table.insert, concat = table.concat, getn = function(t) return #t end},
  string = {format = string.format, sub = string.sub, len = string.len},
}
getmetatable("").__index = nil

for path in string.gmatch(..., "%S+") do
  tables[path] = setmetatable({}, proxy)
  paths[tables[path]] = path
  if not string.find(path, ".", 1, true) then globals[path] = tables[path] end
end

local function begin(source)
  local chunk, problem = load(source, "=tsp", "t", globals)
  script = chunk and coroutine.create(chunk)
  return problem
end

local function resume(...)
  debug.sethook(script, function() error("the script does not let go") end, "", 1000000)
  local results = pack(coroutine.resume(script, ...))
  if not results[1] then return "error", tostring(results[2]) end
  if coroutine.status(script) == "dead" then return "end", "" end
  return unpack(results, 2, results.n)
end

return begin, resume
"""


class TspError(Exception):
    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


Serve = Callable[[str, str, list[Any]], Awaitable[tuple[Any, ...]]]


class Interpreter:
    """`tables` are the dotted paths of the instrument's tables and functions.

    `serve` gets "get", "set" or "call", a path and the values. A Lua table arrives as a list, and
    one of the instrument's as "@" and its path.
    """

    def __init__(self, tables: Iterable[str], serve: Serve) -> None:
        try:
            from lupa import lua54
        except ImportError as error:
            raise ValueError("simulating a 2600B needs lupa; install probe-cell[demo]") from error
        self._lua = lua54
        self._serve = serve
        runtime = lua54.LuaRuntime(
            encoding="latin-1",
            register_eval=False,
            register_builtins=False,
            unpack_returned_tuples=True,
            max_memory=_MEMORY,
        )
        self._begin, self._resume = runtime.execute(_SANDBOX, " ".join(tables))

    async def run(self, source: str) -> None:
        try:
            await self._run(source)
        except self._lua.LuaError as error:  # out of memory, outside the script itself
            raise TspError(RUNTIME_ERROR, f"TSP Runtime error: {error}") from error

    async def _run(self, source: str) -> None:
        # The instrument's Lua is 5.0, and this one is newer.
        newer = _NEWER_THAN_5_0.search(_TEXT.sub("", source))
        if problem := f"unexpected symbol near {newer[0]}" if newer else self._begin(source):
            raise TspError(SYNTAX_ERROR, f"TSP Syntax error at line 1: {problem}")
        results: tuple[Any, ...] = ()
        while True:
            action, path, *values = self._resume(*results)
            if action == "end":
                return
            if action == "error":
                raise TspError(RUNTIME_ERROR, f"TSP Runtime error: {path}")
            listed = [list(v.values()) if self._lua.lua_type(v) == "table" else v for v in values]
            results = await self._serve(action, path, listed)
