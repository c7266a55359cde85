defmodule ErlBridge.Library.Build do
  @moduledoc false
  # Runs the build of a library module's crate, at the right moment of a compile.

  alias ErlBridge.Library.{AfterCompile, Checks, Priv}

  # Where a library module was defined, and a digest of that file.
  @type source :: {Path.t(), non_neg_integer, binary | nil}

  @spec source(Macro.Env.t()) :: source
  def source(env), do: {Path.relative_to_cwd(env.file), env.line, digest(env.file)}

  # While the module is compiled, so that other modules can use the crate at compile time.
  @spec compile(module, charlist, keyword) :: :ok
  def compile(module, crate, options) do
    # Mix does not tell a module why it is compiled, and a changed comment is no cause to run cargo.
    case build(crate, options, "--force" in System.argv()) do
      :ok -> AfterCompile.put(module, &finish(&1, module, fn -> :ok end))
      # A stack trace of ours would only bury cargo's own words.
      {:error, sentence} -> reraise Mix.Error, [message: IO.chardata_to_string(sentence)], []
    end
  end

  # On every compile, also a code reloader's, which runs no hook afterwards. Mix asks the old code,
  # even of a module that it is about to compile with other options or to remove, so the build waits
  # if the module's file has changed. If Mix compiles the module, `compile/3` replaces either hook.
  @spec refresh(module) :: :ok
  def refresh(module) do
    if unchanged?(module) do
      built = with :ok <- rebuild(module), do: reload(module, :ok)
      AfterCompile.put(module, &finish(&1, module, fn -> built end))
    else
      AfterCompile.put(module, &finish(&1, module, fn -> rebuild(module) end))
    end
  end

  @spec fresh?(module) :: boolean
  def fresh?(module) do
    project = project(module.erl_bridge_library().crate, false)
    :erl_bridge_build.is_fresh(project, module.erl_bridge_build_options())
  end

  @spec from_source?(module) :: boolean
  def from_source?(module) do
    project = project(module.erl_bridge_library().crate, false)
    :erl_bridge_build.source_folder(project, module.erl_bridge_build_options()) != :prebuilt
  end

  defp unchanged?(module) do
    if function_exported?(module, :erl_bridge_source, 0) do
      {file, _line, digest} = module.erl_bridge_source()
      digest(file) == digest
    else
      false
    end
  end

  defp digest(file) do
    case File.read(file) do
      {:ok, text} -> :erlang.md5(text)
      {:error, _} -> nil
    end
  end

  defp rebuild(module) do
    with {:error, sentence} <-
           build(module.erl_bridge_library().crate, module.erl_bridge_build_options(), false) do
      Mix.shell().error(IO.chardata_to_string(sentence))
      :error
    end
  end

  defp finish({_status, diagnostics} = result, module, built) do
    case AfterCompile.exports?(module, :erl_bridge_build_options) && built.() do
      false ->
        result

      :error ->
        {:error, diagnostics}

      earlier ->
        _ = reload(module, earlier)
        check(result, module)
    end
  end

  # Not while Mix has removed the modules that a restart may need. One that has failed before the
  # Elixir was compiled is tried again afterwards, and the same warning is given once.
  defp reload(module, earlier) do
    result = :erl_bridge_build.reload(project(module.erl_bridge_library().crate, false))
    with {:warning, sentence} when result != earlier <- result, do: Checks.warn(sentence)
    result
  end

  defp check(result, module) do
    with true <- AfterCompile.exports?(module, :erl_bridge_source),
         %{crate: crate} = module.erl_bridge_library(),
         options = module.erl_bridge_build_options(),
         {:ok, folder} <- :erl_bridge_build.source_folder(project(crate, false), options) do
      Checks.library(result, module, crate, folder)
    else
      _ -> result
    end
  end

  defp build(crate, options, force?) do
    if options[:prebuilt], do: load_applications([:crypto])
    if options[:precompiled], do: load_applications([:crypto, :asn1, :public_key, :ssl, :inets])
    Priv.prepare(crate)

    with {:warning, sentence} <- :erl_bridge_build.run(project(crate, force?), options) do
      Checks.warn(sentence)
    end
  end

  # Paths are resolved here and not in the module, so that a project can be moved.
  @spec project(charlist, boolean) :: :erl_bridge_build.project()
  def project(crate, force?) do
    %{
      crate: crate,
      app: Mix.Project.config()[:app],
      version: to_charlist(Mix.Project.config()[:version]),
      fetched: Priv.fetched?(),
      force_build: Application.get_env(:erl_bridge, :force_build) || false,
      root: to_charlist(File.cwd!()),
      priv: to_charlist(Priv.path()),
      own: to_charlist(Priv.own()),
      stamps: to_charlist(Mix.Project.manifest_path()),
      production: Mix.env() == :prod,
      inform: &Mix.shell().info(to_string(&1)),
      force: force?,
      reload: false
    }
  end

  @spec report_written([charlist]) :: :ok
  def report_written(lines) do
    for line <- lines do
      Mix.shell().info([:green, "* writing ", :reset, Path.relative_to_cwd(to_string(line))])
    end

    :ok
  end

  # From Elixir 1.15 on, Mix hides the applications that a project does not list. One that this
  # Erlang/OTP lacks is reported only when it is needed.
  @spec load_applications([atom]) :: :ok
  if Version.match?(System.version(), ">= 1.15.0") do
    def load_applications(apps) do
      Enum.each(apps, fn app ->
        try do
          Mix.ensure_application!(app)
        rescue
          Mix.Error -> :ok
        end
      end)
    end
  else
    def load_applications(_apps), do: :ok
  end
end
