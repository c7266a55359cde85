defmodule Mix.Tasks.ErlBridge.Precompile do
  @shortdoc "Builds each crate for release, and writes its archives and its checksum file"

  @moduledoc """
  Builds each crate of the application for release, so that its users need no Rust.

      mix erl_bridge.precompile --out archives

  It writes `CRATE-VERSION-TARGET.tar.gz` for each target, with the NIF library, the program and the
  shared libraries that they need. Upload those to the `:base_url` of `ErlBridge.Library`.

  It also writes their sums to `CRATE.sha256` in the project, beside those of the same version that
  are there. Commit that file, and ship it in the package. If the archives come from several
  machines, `mix erl_bridge.checksums` writes it.

  ## Options

    * `--out DIR` - the folder for the archives; required
    * `--target TRIPLE` - a target to build for; this machine's by default. It can be repeated
    * `--zig` - links with `cargo-zigbuild`, which needs no C toolchain for the target
    * `--glibc VERSION` - fails if a file needs a newer glibc. With `--zig`, it also links against that one
  """

  use Mix.Task

  alias ErlBridge.Library.{AfterCompile, Build}

  @switches [out: :string, target: :keep, zig: :boolean, glibc: :string]
  @usage "usage: mix erl_bridge.precompile --out DIR [--target TRIPLE]... [--zig] [--glibc VERSION]"

  @impl true
  @spec run([String.t()]) :: :ok
  def run(args) do
    request = request(OptionParser.parse(args, strict: @switches))
    Mix.Project.get!()
    if Mix.Project.umbrella?(), do: Mix.raise("run this in the folder of one application")

    # The archives that this is about to write cannot be downloaded yet.
    Application.put_env(:erl_bridge, :force_build, forced())
    Mix.Task.run("compile")
    Build.load_applications([:crypto])

    Enum.each(libraries(), fn {crate, options} ->
      case :erl_bridge_publish.precompile(Build.project(crate, false), options, request) do
        {:ok, lines} -> Build.report_written(lines)
        {:error, sentence} -> Mix.raise(IO.chardata_to_string(sentence))
      end
    end)
  end

  defp request({flags, [], []}) do
    %{
      out: to_charlist(flags[:out] || Mix.raise(@usage)),
      targets: flags |> Keyword.get_values(:target) |> Enum.map(&to_charlist/1),
      zig: Keyword.get(flags, :zig, false),
      glibc: if(flags[:glibc], do: to_charlist(flags[:glibc]), else: :any)
    }
  end

  defp request(_parsed), do: Mix.raise(@usage)

  defp forced do
    case Application.get_env(:erl_bridge, :force_build) do
      true -> true
      apps when is_list(apps) -> [Mix.Project.config()[:app] | apps]
      _ -> [Mix.Project.config()[:app]]
    end
  end

  defp libraries do
    found =
      for file <- Enum.sort(File.ls!(Mix.Project.compile_path())),
          Path.extname(file) == ".beam",
          module = String.to_atom(Path.rootname(file)),
          AfterCompile.exports?(module, :erl_bridge_build_options) do
        {module.erl_bridge_library().crate, module.erl_bridge_build_options()}
      end

    if found == [] do
      Mix.raise("no module here uses ErlBridge.Library, so there is no crate to precompile")
    end

    Enum.uniq_by(found, &elem(&1, 0))
  end
end
