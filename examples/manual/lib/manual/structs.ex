defmodule Manual.Item do
  defstruct [:name, :price]
end

defmodule Manual.Cash do
  defstruct [:amount]
end

defmodule Manual.Voucher do
  defstruct [:code]
end
