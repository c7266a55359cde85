[inputs: ["{mix,hex_package,.formatter}.exs", "{lib,test}/**/*.{ex,exs}"]]
