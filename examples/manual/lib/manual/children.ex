defmodule Manual.Children do
  @moduledoc "Lists of children, for any supervisor."

  def every_form do
    [
      Manual.Shelf,
      {Manual.Shelf, arg: ["tea"], placement: :port, id: :keyword, restart: :temporary},
      Supervisor.child_spec({Manual.Shelf, ["jam"]}, id: :overridden),
      %{id: :map, start: {Manual.Shelf, :start_link, [["rice"]]}}
    ]
  end

  def pool do
    [
      {ErlBridge.Supervisor,
       library: Manual.Native, strategy: :one_for_one, children: ErlBridge.copies(Manual.Shelf, 3)}
    ]
  end

  def confined do
    [
      {ErlBridge.PortGroup,
       library: Manual.Native, group: :risky, max_memory: 512 * 1024 * 1024, kill_timeout: 1000},
      {Manual.Shelf, name: Manual.Shelf, placement: {:port, :risky}}
    ]
  end
end
